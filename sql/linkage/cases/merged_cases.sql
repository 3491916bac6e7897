-- One row: a case, with 1 or 0 for each source. Precedence decides each field.
create or replace view merged_cases as
select
    {% for source in sources %}
    cast({{ source.table }}._record is not null as tinyint) as {{ source.column }},
    {% endfor %}
    {% for field, value in held_fields %}
    {{ value }} as {{ field }},
    {% endfor %}
    _case as case_id
from placed_0 as {{ sources[0].table }}
{% for source in sources[1:] %}
full join placed_{{ source.number }} as {{ source.table }} using (_case)  -- noqa: ST07
{% endfor %}
;
