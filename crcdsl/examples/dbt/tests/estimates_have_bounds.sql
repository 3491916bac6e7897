-- One row: a model whose estimate is too loose to publish.
select model from {{ ref('estimates') }}
where upper is null or upper > 10 * lower
