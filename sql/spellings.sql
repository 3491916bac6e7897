-- One row: a text field of the cases. Counts its values that are spelt in more than one way.
select count(distinct {{ field }}) - count(distinct fold({{ field }})) as extra_spellings
from merged_cases;
