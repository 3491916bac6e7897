-- One row: a source. Counts its records that a rule cannot link, for want of a value.
select count(*) as records
from {{ keys }}
where
    false
    {% for field in fields %}
    or {{ field }} is null
    {% endfor %}
;
