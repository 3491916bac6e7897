-- Rule {{ rule_number }}. One row: a pair of records that fits it.
-- A record that an earlier rule linked to the other source takes no part.
create or replace table candidates as
with
{% for pair in pairs %}
open_a_{{ loop.index }} as (
    select k.* from {{ pair.a_keys }} as k
    anti join links as l
        on k._record = l.a_record and l.b_source = {{ pair.b_source }} and l.outcome = 'linked'
),

open_b_{{ loop.index }} as (
    select k.* from {{ pair.b_keys }} as k
    anti join links as l
        on k._record = l.b_record and l.a_source = {{ pair.a_source }} and l.outcome = 'linked'
){{ "," if not loop.last }}

{% endfor %}
{% for pair in pairs %}
{% if not loop.first %}
union all
{% endif %}
select
    cast({{ pair.a_source }} as tinyint) as a_source,
    cast({{ pair.b_source }} as tinyint) as b_source,
    a._record as a_record,
    b._record as b_record
from open_a_{{ loop.index }} as a
inner join open_b_{{ loop.index }} as b
    on {{ pair.condition }}
{% endfor %}
;
