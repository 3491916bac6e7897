-- One row: a case that a proposal touches, with the group's label and sources.
-- A group is sound if it holds no source twice and no rejected pair, and no proposal leads
-- out of it. Labels have crossed any group of one record a source, so only a larger one can leak.
create or replace table joining as
with leaky as (
    select low_group as group_key from leaks
    union all
    select high_group as group_key from leaks
    {% if rejects %}
    union all
    select a.group_key
    from rejected as r
    left join members as a_member on r.a_record = a_member._record
    left join members as b_member on r.b_record = b_member._record
    inner join labels as a on coalesce(a_member.case_key, r.a_record) = a.case_key
    inner join labels as b on coalesce(b_member.case_key, r.b_record) = b.case_key
    where a.group_key = b.group_key
    {% endif %}
),

sound as (
    select
        l.group_key,
        bit_or(l.case_sources) as case_sources
    from labels as l
    anti join leaky on l.group_key = leaky.group_key
    group by l.group_key
    having sum(l.case_sources) = bit_or(l.case_sources)
)

select
    l.case_key,
    l.group_key,
    s.case_sources,
    s.group_key is not null as is_sound,
    l.case_sources as own_sources,
    bit_count(l.case_sources) = 1 as was_alone
from labels as l
left join sound as s on l.group_key = s.group_key;

{% if can_update and not reusable %}
update members
set case_key = j.group_key, case_sources = j.case_sources
from joining as j
where members.case_key = j.case_key and j.is_sound and not j.was_alone;

insert into members
{% else %}
-- One row: as before. Spark cannot update a table, and a script's checkpoints make that slow.
create or replace table members as
with moved as (
    select * from joining
    where is_sound and not was_alone
)

select
    m._record,
    m.source_number,
    coalesce(moved.group_key, m.case_key) as case_key,
    coalesce(moved.case_sources, m.case_sources) as case_sources
from members as m
left join moved on m.case_key = moved.case_key
union all
{% endif %}
select
    case_key as _record,
    cast(bit_count(own_sources - 1) as tinyint) as source_number,
    group_key as case_key,
    case_sources
from joining
where is_sound and was_alone;

-- The links of an unsound group are equally strong, so none of them is preferred.
insert into links
with refused as (
    select case_key from joining
    where not is_sound
)

select
    {{ rule_number }} as rule_number,
    p.a_source,
    p.b_source,
    p.a_record,
    p.b_record,
    case
        when p.standing = 'confirms' then 'linked'
        when p.standing != 'proposed' then p.standing
        when r.case_key is not null then 'conflict'
        else 'linked'
    end as outcome
from proposals as p
left join refused as r on p.a_case = r.case_key;
