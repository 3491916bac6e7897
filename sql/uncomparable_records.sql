-- One row: a source. Counts its records that lack a value for every one of the rules.
select count(*) as records
from {{ keys }}
where
    true
    {% for fields in rule_fields %}
    and ({{ fields | join(' is null or ') }} is null)
    {% endfor %}
;
