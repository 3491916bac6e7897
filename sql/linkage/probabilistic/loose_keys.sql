-- One row: a word. Words of one sound share a number, and so do dates of one year.
select
    dense_rank() over (order by coalesce(word_sound, joined)) as by_sound,
    dense_rank() over (order by coalesce(cast(any_year as varchar), joined)) as by_year,
    any_date - date '1970-01-01' as day_number
from words
order by code;
