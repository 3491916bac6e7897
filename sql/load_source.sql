-- One row: a record of one source, with its fields in their declared types.
-- Records are numbered in the order of their ids, so that the order of rows changes nothing.
create table {{ table }} as
select
    *,
    {{ first_record }} + row_number() over (order by _id) as _record
from incoming;
