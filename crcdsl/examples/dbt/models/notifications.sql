-- One row: a record of do.csv, as text. The study file gives the types.
select * from read_csv({{ in_project('do.csv') }}, all_varchar = true)
