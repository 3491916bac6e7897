-- One row: as in twins, for the duplicates of one source so far and those that the review found.
create or replace table twins as
with pairs as (
    select
        d.record,
        d.merged_into as twin,
        d.rule_number
    from duplicates as d
    semi join {{ table }} as r on d.record = r._record
    union all
    select
        b_record as record,
        a_record as twin,
        {{ rule_number }} as rule_number
    from incoming
    where a_source = {{ a_source }} and b_source = {{ a_source }}
)

select * from pairs
union all
select
    twin as record,
    record as twin,
    {{ rule_number }} as rule_number
from pairs;

create or replace table duplicates as
select d.* from duplicates as d
anti join twins as t on d.record = t.record;
