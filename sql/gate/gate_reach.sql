-- One row: a month or a level, with its cases, and how many of them each source holds.
-- The cases are counted by value first, so that each value is turned into a place only once.
with counted as (
    select
        {{ field }} as _value,
        {% for source in source_columns %}
        sum({{ source }}) as held_{{ loop.index }},
        {% endfor %}
        count(*) as cases
    from {{ table }}
    group by {{ field }}
),

placed as (
    select
        *,
        {{ expression }} as place
    from counted
)

select
    place,
    {% for source in source_columns %}
    sum(held_{{ loop.index }}) as held_{{ loop.index }},
    {% endfor %}
    sum(cases) as cases
from placed
group by place
having place is not null
order by place;
