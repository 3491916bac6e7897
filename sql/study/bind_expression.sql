-- No row: the type of an expression, on a table without records. A rule sees that table twice.
select
    (
        {{ expression }}
    ) as bound
from incoming as a
{% if of_pairs %}
cross join incoming as b
{% endif %}
;
