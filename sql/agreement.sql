-- One row: a rule. For each field, its links that agree and those that can be judged.
with judged as (
    select
        {% for field in fields %}
        {{ field }} as field_{{ loop.index }},
        {% endfor %}
        l.rule_number
    from links as l
    inner join {{ a_keys }} as a on l.a_record = a._record
    inner join {{ b_keys }} as b on l.b_record = b._record
    where l.outcome = 'linked' and l.a_source = {{ a_source }} and l.b_source = {{ b_source }}
)

select
    rule_number,
    count(*) as links
    {%- for field in fields %},
    count(*) filter (where field_{{ loop.index }}) as agree_{{ loop.index }},
    count(field_{{ loop.index }}) as known_{{ loop.index }}
    {%- endfor %}

from judged
group by rule_number;
