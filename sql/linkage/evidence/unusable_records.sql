-- One row: a source. For each rule, its records that lack a value that the rule needs.
-- The condition leaves out those that lack none.
select
    {% for field in fields %}
    count(*) filter (where not ({{ field }})) as records_{{ loop.index }},
    {% endfor %}
    count(*) as records
from {{ keys }}
where {{ condition }};
