-- One row: a record whose keys hash like another's, with the lowest record whose keys are equal.
with keyed as (
    select
        {% for field in fields %}
        {{ field }} as _key_{{ loop.index }},
        {% endfor %}
        i._hash,
        i._record
    from {{ keys }} as k
    inner join incoming as i on k._record = i._record
)

select
    _hash,
    _record,
    min(_record) over (
        partition by
            {% for field in fields %}
            _key_{{ loop.index }},
            {% endfor %}
            _hash
    ) as block_key
from keyed;
