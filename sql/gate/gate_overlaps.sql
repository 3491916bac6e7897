-- One row: for each source, its cases, and those that another source holds too.
with histories as (
    select
        {% for source in source_columns %}
        {{ source }},
        {% endfor %}
        count(*) as _cases
    from {{ table }}
    group by {{ source_columns | join(", ") }}
)

select
    {% for source in source_columns %}
    coalesce(sum({{ source }} * _cases), 0) as held_{{ loop.index }},
    coalesce(sum(_cases) filter (
        where {{ source }} = 1 and {{ source_columns | join(" + ") }} > 1
    ), 0) as shared_{{ loop.index }},
    {% endfor %}
    coalesce(sum(_cases), 0) as cases
from histories;
