-- One row: a record of epf.csv, as text. The study file gives the types.
select * from read_csv({{ in_project('epf.csv') }}, all_varchar = true)
