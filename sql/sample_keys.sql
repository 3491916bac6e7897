-- One row: a record, of some 50,000 at most that are spread over the source.
create table {{ target }} as
select k.* from {{ keys }} as k
where hash(k._record) % (select count(*) // 50000 + 1 from {{ keys }}) = 0;
