-- One row: a record, of a sample that is spread over the source, with its texts as rules see them.
select
    {% for column, name in columns %}
    {{ column }} as {{ name }},
    {% endfor %}
    _record
from {{ table }}
where _record % {{ every }} = 0;
