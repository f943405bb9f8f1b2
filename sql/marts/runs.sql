select * from stored.runs order by run_id
