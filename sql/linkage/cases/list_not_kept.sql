-- One row: a case that the study leaves out.
select case_id from all_cases
where not _kept;
