-- One row: a decision of the review, as it stood when the script was made.
create table decisions as
with records as (
    {% for source in sources %}
    {% if not loop.first %}
    union all
    {% endif %}
    select
        {{ source.number }} as source_number,
        r._id,
        r._record,
        {{ fields[loop.index0] }} as marks
    from {{ source.eligible }} as r
    {% endfor %}
)

select
    d.a_source,
    d.b_source,
    a._record as a_record,
    b._record as b_record,
    d.accepted,
    -- Each value has a hash. If over a third are gone, the id may be another person's by now.
    3 * len(list_intersect(d.a_marks, a.marks)) < 2 * len(d.a_marks)
    or 3 * len(list_intersect(d.b_marks, b.marks)) < 2 * len(d.b_marks) as changed
from (values {{ decisions }}) as d (a_source, a_id, a_marks, b_source, b_id, b_marks, accepted)
inner join records as a on d.a_source = a.source_number and d.a_id = a._id
inner join records as b on d.b_source = b.source_number and d.b_id = b._id;

select error('A record has changed since it was reviewed. Make this script again.') as fault
from decisions
where changed;

create or replace view incoming as
select * exclude (changed) from decisions;
