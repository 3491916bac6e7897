-- One row: a record of a case that the study keeps, merged repeats among them.
create view linked_cases as
with every_record as (
    select
        _record,
        case_id
    from case_records
    union all
    select
        d.record as _record,
        r.case_id
    from duplicates as d
    inner join case_records as r on d.merged_into = r._record
)

{% for source, name in named_sources %}
{% if not loop.first %}
union all
{% endif %}
select
    cast(r.case_id as bigint) as case_id,
    {{ name }} as source,
    s._id as record_id
from every_record as r
inner join {{ source }} as s on r._record = s._record
semi join cases as c on r.case_id = c.case_id
{% endfor %}
;
