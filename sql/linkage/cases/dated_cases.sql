-- One row: the cases that are alike in their sources, covariates and dates, in the period or not.
select
    {% for column in table_columns %}
    {{ column }},
    {% endfor %}
    ( -- as DuckDB computes it
        {{ expression }}
    ) as _meets,
    count(*) as _cases
from all_cases
where {{ condition }} and (case_id * 2654435761 % 2147483647) % {{ every }} = 0  -- noqa: RF03
group by {{ table_columns | join(', ') }}, _meets
order by {{ table_columns | join(', ') }}, _meets;
