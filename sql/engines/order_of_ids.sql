-- One row: a record's place in its source, in the order of the ids.
select _place from incoming
order by _id nulls first, _place;
