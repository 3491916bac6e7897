-- One row: a record, with its fields as the text that a probabilistic step compares.
select
    {% for column in fields %}
    {{ column }} as field_{{ loop.index }},
    {% endfor %}
    _record
from {{ table }}
-- A hash that every engine computes alike. Unsquared, it would never take two neighbours.
where
    (_record * 2654435761 % 2147483647) * (_record * 2654435761 % 2147483647) % 2147483647
    * {{ every }} < 2147483647
order by _record;
