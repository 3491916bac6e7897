-- One row: the study. For each field, the cases whose sources disagree on it.
select
    {% for field in fields %}
    count(*) filter (where _differs_{{ loop.index }}) as cases_{{ loop.index }}{{ "," if not loop.last }}
    {% endfor %}
from merged_cases;
