-- One row: a case that joins a sound group, with the group's label and sources.
-- A group is sound if no source is in it twice and no proposal leads out of it. Labels have had
-- time to cross any group of one record a source, so a proposal can only lead out of a larger one.
create or replace table merges as
with leaky as (
    select unnest([a.label, b.label]) as label
    from proposals as p
    inner join labels as a on p.a_case = a.case_key
    inner join labels as b on p.b_case = b.case_key
    where p.standing = 'proposed' and a.label != b.label
),

sound as (
    select
        l.label,
        bit_or(l.case_sources) as case_sources
    from labels as l
    anti join leaky on l.label = leaky.label
    group by l.label
    having sum(l.case_sources) = bit_or(l.case_sources)
)

select
    l.case_key,
    l.label,
    s.case_sources,
    bit_count(l.case_sources) = 1 as was_alone
from labels as l
inner join sound as s on l.label = s.label;

update members set case_key = merges.label, case_sources = merges.case_sources
from merges
where members.case_key = merges.case_key;

insert into members
select
    case_key,
    label,
    case_sources
from merges
where was_alone;

-- The links of an unsound group are equally strong, so none of them is preferred.
insert into links
select
    {{ rule_number }} as rule_number,
    p.a_source,
    p.b_source,
    p.a_record,
    p.b_record,
    case
        when p.standing = 'confirms' then 'linked'
        when p.standing != 'proposed' then p.standing
        when m.case_key is null then 'conflict'
        else 'linked'
    end as outcome
from proposals as p
left join merges as m on p.a_case = m.case_key;
