-- One row: a pair of records that share the keys of a block and fit the rule.
insert into {{ target }}
with
{% for block in blocks %}
{% set number = loop.index %}
{% for side, keys in [('a', a_keys), ('b', b_keys)] %}
{{ side }}_{{ number }} as (
    select
        {% for column in block[loop.index0] %}
        {{ column }} as _key_{{ loop.index }},
        {% endfor %}
        *
    from {{ keys }}
),
{% endfor %}
{% endfor %}

fitting as {{ "materialized " if unlinked_only }}(
    {% for block in blocks %}
    {% if not loop.first %}
    union all
    {% endif %}
    select
        a._record as a_record,
        b._record as b_record
    from a_{{ loop.index }} as a
    inner join b_{{ loop.index }} as b
        on
            {{ "a._record < b._record" if a_source == b_source else "true" }}
            {% for column in block[0] %}
            and a._key_{{ loop.index }} = b._key_{{ loop.index }}
            {% endfor %}
    where {{ condition }}
    {% endfor %}
){{ "," if unlinked_only }}
{% if unlinked_only %}

-- Only the links that matter here, so that no table is built of them all.
linked as (
    select l.a_record from links as l
    semi join fitting on l.a_record = fitting.a_record
    where l.a_source = {{ a_source }} and l.b_source = {{ b_source }} and l.outcome = 'linked'
)
{% endif %}

select{{ " distinct" if repeats }}
    {{ a_source }} as a_source,
    {{ b_source }} as b_source,
    fitting.a_record,
    fitting.b_record
from fitting
{% if unlinked_only %}
anti join linked on fitting.a_record = linked.a_record
{% endif %}
;
