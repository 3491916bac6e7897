-- One row: the keys of a case of one source, under one of its aliases.
create or replace view {{ view }} as
select * from {{ keys }}
union all
select * from {{ table }};
