-- One row: a record, of a sample that is spread over the source, with its texts as rules see them.
select
    {% for column, name in columns %}
    {{ column }} as {{ name }},
    {% endfor %}
    _record
from {{ table }}
-- Knuth's multiplicative hash, since every nth record would follow any pattern in the ids.
where (_record * 2654435761 % 4294967296) * {{ every }} < 4294967296;
