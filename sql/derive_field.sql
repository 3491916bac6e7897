-- One row: a record, with a field from an expression in the study file.
create temporary view {{ view }} as
select
    {% if held %}
    * replace ({{ expression }} as {{ name }})
    {% else %}
    *,
    {{ expression }} as {{ name }}
    {% endif %}
from {{ table }};
