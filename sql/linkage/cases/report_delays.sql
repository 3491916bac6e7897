-- One row: a source's records that have one date, and were reported on one day.
select
    {% for field in fields %}
    {{ field }},
    {% endfor %}
    count(*) as _records
from {{ table }}
group by {{ fields | join(', ') }};
