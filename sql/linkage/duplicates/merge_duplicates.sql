-- One row: a group of duplicates.
-- A field comes from the first record that has it, and a list from all of them.
create or replace table {{ target }} as
select
    {% for field, kind, flag in merged_fields %}
    {% if kind == 'list' %}
    nullif(list_sort(list_distinct(flatten(list(r.{{ field }})))), []) as {{ field }},
    {% else %}
    any_value(r.{{ field }} order by r.{{ position }}) as {{ field }},
    {% endif %}
    {% if flag %}
    first(r.{{ flag }} order by r.{{ field }} is null, r.{{ position }}) as {{ flag }},
    {% endif %}
    {% endfor %}
    g.group_key as _record
from twin_groups as g
inner join {{ table }} as r on g.record = r._record
group by g.group_key;

create or replace table {{ target }}_records as
select
    record,
    group_key
from twin_groups;

insert into duplicates
select
    record,
    group_key,
    rule_number
from twin_groups
where record != group_key;

-- One row: a case of this source, under the number of its lowest record.
create or replace view {{ view }} as
select r.* from {{ table }} as r
anti join {{ target }}_records as g on r._record = g.record
union all by name
select * from {{ target }};
