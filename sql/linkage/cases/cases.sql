-- One row: a case, with its derived fields and whether the study keeps it.
create or replace table all_cases as
select * from {{ table }};

create or replace view cases as
select * exclude (_kept) from all_cases
where _kept;
