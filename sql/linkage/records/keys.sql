-- One row: a record, with the fields that rules use, in the form in which they are compared.
create or replace table {{ keys }} as
select
    {% for column, name in columns %}
    {{ column }} as {{ name }},
    {% endfor %}
    _record
from {{ table }};
