-- One row: a text field of the cases. Counts its values that are spelt in more than one way.
with spellings as (
    select distinct {{ field }} from all_cases
)

select count({{ field }}) - count(distinct fold({{ field }})) as extra_spellings
from spellings;
