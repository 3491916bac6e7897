-- One row: a record in the study's vocabulary and types, as its values were read one by one.
create or replace table incoming as
select
    {% for column, name in columns %}
    {{ column }} as {{ name }},
    {% endfor %}
    ranked._row,
    ranked._row as _rank
from ranked
{% for field in fields %}
left join reading{{ field }} on ranked.{{ field }} is not distinct from reading{{ field }}._written
{% endfor %}
;
