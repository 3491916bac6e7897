-- One row: a record that the certain rules linked, with its case and that case's sources.
create table linked_records as
select
    source_number,
    _record,
    case_key as case_id,
    case_sources
from members;

-- One row: a record of one source, with its case.
-- A case is named by its lowest record, so those of the first source name their own.
{% for source in sources %}
create view placed_{{ source.number }} as
select
    s.*,
    {{ "s._record" if loop.first else "coalesce(r.case_id, s._record)" }} as _case
from {{ source.table }} as s
{% if not loop.first %}
left join linked_records as r on s._record = r._record and r.source_number = {{ source.number }}
{% endif %}
;

{% endfor %}
-- One row: a record, with its case.
create view case_records as
{% for source in sources %}
{% if not loop.first %}
union all
{% endif %}
select
    cast({{ source.number }} as tinyint) as source_number,
    _record,
    _case as case_id
from placed_{{ source.number }}
{% endfor %}
;
