-- One row: one of some records, with its position in its source.
select _row from {{ table }}
where _record in ({{ records | join(', ') }})
order by _row;
