-- One row: the value that a hash stands for.
select min({{ expression }}) as held from {{ table }}
where {{ condition }};
