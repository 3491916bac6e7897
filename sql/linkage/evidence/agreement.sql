-- One row: the links of one rule between two sources, or their implied pairs, that agree alike.
-- A pair that disagrees on some field stands alone, with its first record.
with pairs as (
    select
        rule_number,
        a_record,
        b_record
    from links
    where a_source = {{ a_source }} and b_source = {{ b_source }} and outcome = 'linked'
    union all
    select
        null as rule_number,
        a_record,
        b_record
    from implied
    where a_source = {{ a_source }} and b_source = {{ b_source }}
),

{% for table, values in sides %}
{{ "ab"[loop.index0] }}_records as (
    select
        {% for value, name in values %}
        {{ value }} as {{ name }},
        {% endfor %}
        _record
    from {{ table }}
),

{% endfor %}
judged as (
    select
        {% for field in fields %}
        {{ field }} as field_{{ loop.index }},
        {% endfor %}
        p.rule_number,
        p.a_record
    from pairs as p
    inner join a_records as a on p.a_record = a._record
    inner join b_records as b on p.b_record = b._record
)

select
    * exclude (a_record),
    case
        when
            false
            {% for field in fields %}
            or not field_{{ loop.index }}
            {% endfor %}
            then a_record
    end as record,
    count(*) as links
from judged
group by all;
