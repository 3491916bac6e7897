-- One row: a record that has all the keys of a block, with their hash.
select
    {{ expression }} as _hash,
    _record
from {{ keys }}
where
    true
    {% for field in fields %}
    and {{ field }} is not null
    {% endfor %}
;
