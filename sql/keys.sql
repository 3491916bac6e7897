-- One row: a record, with the fields that rules use, in the form in which they are compared.
create table {{ keys }} as
select
    {% for field, kind in typed_fields %}
    {% if kind == 'text' %}
    fold({{ field }}) as {{ field }},
    {% elif kind == 'list' %}
    list_sort(list_distinct([fold(item) for item in {{ field }}])) as {{ field }},
    {% else %}
    {{ field }},
    {% endif %}
    {% endfor %}
    _record
from {{ table }};
