-- One row: a value of some keys that several records of one source share.
create table {{ target }} as
select
    hash({{ fields | join(', ') or 0 }}) as block_key,
    count(*) as records
from {{ keys }}
where
    true
    {% for field in fields %}
    and {{ field }} is not null
    {% endfor %}
group by block_key
having count(*) > 1;
