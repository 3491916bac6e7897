-- One row: a record as its source holds it, with the columns that the study uses.
select
{% for column, name in columns %}
    {{ column }} as {{ name }}{{ "," if not loop.last }}
{% endfor %}
from {{ table }};
