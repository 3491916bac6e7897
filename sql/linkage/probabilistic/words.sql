-- One row: a distinct value of any field, with the forms in which it is compared.
-- 03 04 2001 is read with its day first. A level of agreement covers the other reading.
create or replace table words as
with dated as (
    select
        *,
        cast(case
            when regexp_full_match(word, '\d{8}') then try_strptime(word, ['%Y%m%d', '%d%m%Y'])
            when regexp_full_match(word, '\d{4} \d\d? \d\d?') then try_strptime(word, '%Y %m %d')
            when regexp_full_match(word, '\d\d? \d\d? \d{4}')
                then try_strptime(word, ['%d %m %Y', '%m %d %Y'])
        end as date) as whole_date
    from incoming
)

select
    *,
    coalesce(whole_date, cast(try_strptime(word, '%Y %m') as date)) as any_date,
    coalesce(year(any_date), try_cast(regexp_extract(word, '^year (.*)', 1) as int)) as any_year,
    try_cast(word as double) as amount,
    replace(word, ' ', '') as joined,
    list_sort(string_split(word, ' ')) as word_parts,
    regexp_matches(word, '(^| )\pL( |$)') as has_initial,
    if(regexp_matches(word, '\d'), null, sound(word)) as word_sound,
    {{ expression }} as formal
from dated;
