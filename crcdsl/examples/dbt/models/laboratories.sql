-- One row: a record of labo.csv, as text. The study file gives the types.
select * from read_csv({{ in_project('labo.csv') }}, all_varchar = true)
