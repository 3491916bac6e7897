{% if ties %}
-- One row: a record of a tie, with one of the records that it could be.
create or replace table tied as
select
    a_record as own_record,
    b_source as other_source,
    b_record as other_record,
    a_source as own_source
from links
where outcome = 'tie'
union
select
    b_record as own_record,
    a_source as other_source,
    a_record as other_record,
    b_source as own_source
from links
where outcome = 'tie';

{% endif %}
-- One row: a candidate pair, judged against the cases so far and against its rivals.
--   confirms  both records are in one case already
--   conflict  their cases hold records of the same source or a rejected pair, or an earlier rule
--             tied one of them between other records, and only one of those may settle the tie
--   tie       one of them fits another record of the same source just as well
--   proposed  none of these
create or replace table proposals as
with
{% if ties %}
taken as (
    select
        l.a_record as own_record,
        l.b_source as other_source
    from links as l
    semi join tied as t on l.a_record = t.own_record
    where l.outcome = 'linked'
    union
    select
        l.b_record as own_record,
        l.a_source as other_source
    from links as l
    semi join tied as t on l.b_record = t.own_record
    where l.outcome = 'linked'
),

undecided as (
    select
        t.own_record,
        t.other_source,
        list(t.other_record) as rivals
    from tied as t
    left join taken on t.other_record = taken.own_record and t.own_source = taken.other_source
    group by t.own_record, t.other_source
    having count(*) > 1 and count(*) > count(taken.own_record)
),

{% endif %}
{% if rejects %}
apart as (
    select distinct
        least(coalesce(a.case_key, r.a_record), coalesce(b.case_key, r.b_record)) as low_case,
        greatest(coalesce(a.case_key, r.a_record), coalesce(b.case_key, r.b_record)) as high_case
    from rejected as r
    left join members as a on r.a_record = a._record
    left join members as b on r.b_record = b._record
),

{% endif %}
placed as (
    select
        c.*,
        (
            false
            {% if ties %}
            or not list_contains(a_open.rivals, c.b_record)
            or not list_contains(b_open.rivals, c.a_record)
            {% endif %}
            {% if rejects %}
            or apart.low_case is not null
            {% endif %}
        ) is true as barred,
        coalesce(a.case_key, c.a_record) as a_case,
        coalesce(b.case_key, c.b_record) as b_case,
        coalesce(a.case_sources, 1 << cast(c.a_source as integer)) as a_sources,
        coalesce(b.case_sources, 1 << cast(c.b_source as integer)) as b_sources
    from {{ table }} as c
    {% if rejects %}
    anti join rejected as r on c.a_record = r.a_record and c.b_record = r.b_record
    {% endif %}
    left join members as a on c.a_record = a._record
    left join members as b on c.b_record = b._record
    {% if ties %}
    left join undecided as a_open
        on c.a_record = a_open.own_record and c.b_source = a_open.other_source
    left join undecided as b_open
        on c.b_record = b_open.own_record and c.a_source = b_open.other_source
    {% endif %}
    {% if rejects %}
    left join apart
        on
            least(coalesce(a.case_key, c.a_record), coalesce(b.case_key, c.b_record))
            = apart.low_case
            and greatest(coalesce(a.case_key, c.a_record), coalesce(b.case_key, c.b_record))
            = apart.high_case
    {% endif %}
){{ "," if may_tie }}

{% if may_tie %}
a_tied as (
    select
        a_record,
        b_source
    from placed
    where (a_sources & b_sources) = 0 and not barred
    group by a_record, b_source
    having count(*) > 1
),

b_tied as (
    select
        b_record,
        a_source
    from placed
    where (a_sources & b_sources) = 0 and not barred
    group by b_record, a_source
    having count(*) > 1
)

{% endif %}
select
    p.*,
    case
        when p.a_case = p.b_case then 'confirms'
        when (p.a_sources & p.b_sources) != 0 or p.barred then 'conflict'
        {% if may_tie %}
        when a.a_record is not null or b.b_record is not null then 'tie'
        {% endif %}
        else 'proposed'
    end as standing
from placed as p
{% if may_tie %}
left join a_tied as a on p.a_record = a.a_record and p.b_source = a.b_source
left join b_tied as b on p.b_record = b.b_record and p.a_source = b.a_source
{% endif %}
;
