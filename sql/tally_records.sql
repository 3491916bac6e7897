-- One row: the records of one source that met one fate.
with sizes as (
    select
        case_id,
        count(*) as records
    from case_records
    group by case_id
)

select
    case
        when s._reason is not null then 'excluded'
        when d.record is not null then 'merged'
        when not c._kept then 'not_kept'
        when c._kept is null then 'undecided'
        when sizes.records > 1 then 'linked'
        else 'alone'
    end as fate,
    s._reason as reason,
    d.rule_number,
    count(*) as records
from {{ table }} as s
left join duplicates as d on s._record = d.record
left join case_records as r on s._record = r._record
left join sizes on r.case_id = sizes.case_id
left join all_cases as c on r.case_id = c.case_id
group by all;
