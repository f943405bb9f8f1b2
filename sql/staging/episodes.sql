-- materialized
-- Runs of days with the same sign. Days are counted in days with data, so a silent pack clears nothing.
WITH calendar AS (
    SELECT
        pack_id, day,
        row_number() OVER (PARTITION BY pack_id ORDER BY day) AS day_number,
        count(*) OVER (PARTITION BY pack_id) AS days
    FROM stored.pack_measures
),

marked AS (
    SELECT
        s.*, c.day_number, c.days,
        coalesce(c.day_number - lag(c.day_number) OVER subject > t.clear_days, true) AS opens,
        -- Clear on `confirm_days` days, with at most one other day among them.
        CASE
            WHEN s.decisive THEN s.level
            WHEN s.clear AND count_if(s.clear AND s.level > 1) OVER lately >= t.confirm_days THEN s.level
            WHEN s.clear AND count_if(s.clear) OVER lately >= t.confirm_days THEN 1
        END AS confirmed_level
    FROM signs AS s
    INNER JOIN calendar AS c USING (pack_id, day)
    CROSS JOIN thresholds AS t
    WINDOW
        subject AS (PARTITION BY s.pack_id, s.cell_id, s.kind ORDER BY c.day_number),
        lately AS (subject RANGE BETWEEN t.confirm_days PRECEDING AND CURRENT ROW)
),

numbered AS (
    SELECT *, count_if(opens) OVER (PARTITION BY pack_id, cell_id, kind ORDER BY day_number) AS episode
    FROM marked
),

-- An open episode stops being critical once the danger has long been absent. A closed one keeps its worst.
graded AS (
    SELECT
        n.*,
        max(n.day_number) OVER whole AS last_day_number,
        n.confirmed_level = 3
            AND (n.days - last_day_number >= t.clear_days OR last_day_number - n.day_number < 3 * t.clear_days) AS critical
    FROM numbered AS n, thresholds AS t
    WINDOW whole AS (PARTITION BY n.pack_id, n.cell_id, n.kind, n.episode)
),

gathered AS (
    SELECT
        pack_id, cell_id, kind,
        min(day) FILTER (clear) AS first_day,
        coalesce(min(day) FILTER (confirmed_level > 1), min(day) FILTER (confirmed_level = 1)) AS confirmed_day,
        max(day) AS last_day,
        max(day_number) AS last_day_number,
        bool_or(clear AND day_number = days) AS clear_today,
        max(CASE WHEN critical THEN 3 WHEN confirmed_level = 3 THEN 2 ELSE confirmed_level END) AS level,
        -- The newest of the gravest days speaks for the episode.
        arg_max(
            struct_pack(evidence, action, value, value_std, threshold, unit), (coalesce(critical, false), day)
        ) AS latest
    FROM graded
    GROUP BY pack_id, cell_id, kind, episode
)

-- A clear sign that awaits its confirmation is shown as `info`, and vanishes if none comes.
SELECT
    e.pack_id, e.cell_id, e.kind, e.first_day, e.last_day,
    coalesce(e.confirmed_day, e.last_day) AS raised_day,
    coalesce(e.level, 1) AS level,
    closing.day AS cleared_day,
    unnest(e.latest)
FROM gathered AS e
CROSS JOIN thresholds AS t
LEFT JOIN calendar AS closing ON closing.pack_id = e.pack_id AND closing.day_number = e.last_day_number + t.clear_days
WHERE e.confirmed_day IS NOT NULL OR e.clear_today
