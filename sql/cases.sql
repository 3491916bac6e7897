-- One row: a case, with its derived fields and whether the study keeps it.
create table all_cases as
select * from {{ table }};

create view cases as
select * exclude (_kept) from all_cases
where _kept;

-- One row: a record of a case that the study keeps.
create view kept_records as
select r.* from case_records as r
semi join cases as c on r.case_id = c.case_id;
