-- One row: a record whose values are just those that a review sheet showed.
with signed as (
    select
        {{ expression }} as signature,
        r._record -- noqa: RF03
    from {{ table }} as r
)

select s.* from signed as s
semi join incoming as i on s.signature = i.signature;
