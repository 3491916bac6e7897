-- One row: as in the frame. The gate has a connection of its own, which sees tables but no frame.
create or replace table {{ table }} as
select * from incoming;
