-- One row: a value of a column, with the first record that has it and the number of all that do.
select
    ranked.{{ field }} as written,
    min(ranked._row) as first_row,
    count(*) as records
from ranked
where {{ condition }}
group by ranked.{{ field }};
