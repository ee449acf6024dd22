BEGIN TRANSACTION;
CREATE TABLE "_sqlite_migrations" (
   "id" INTEGER PRIMARY KEY,
   "migration_set" TEXT,
   "name" TEXT,
   "applied_at" TEXT
);
INSERT INTO "_sqlite_migrations" VALUES(1,'replan','0001_first_format','2026-12-21 16:09:55.851317+00:00');
INSERT INTO "_sqlite_migrations" VALUES(2,'replan','0002_notes','2026-12-21 16:09:55.854073+00:00');
INSERT INTO "_sqlite_migrations" VALUES(3,'replan','0003_retention','2026-12-21 16:09:55.854920+00:00');
CREATE TABLE journal (
            seq INTEGER PRIMARY KEY AUTOINCREMENT,
            shop TEXT NOT NULL REFERENCES shops (name),
            source TEXT NOT NULL,
            identity TEXT,
            at REAL NOT NULL,
            state TEXT NOT NULL CHECK (state IN ('applied', 'parked', 'retired')),
            body TEXT NOT NULL, retired REAL,
            UNIQUE (shop, source, identity)
        );
INSERT INTO "journal" VALUES(1,'test','','e1',1799020800.0,'retired','{"type":"order.created","id":"e1","at":"2027-01-04T00:00:00Z","order":"old","due":"2027-01-04T20:00:00Z","operations":[{"id":"cut","machine":"saw","duration":"7200.0s"},{"id":"turn","machine":"lathes","duration":"10800.0s"},{"id":"mill","machine":"mill","duration":"14400.0s"}]}',1799740800.0);
INSERT INTO "journal" VALUES(2,'test','','e2',1799024400.0,'retired','{"type":"operation.started","id":"e2","at":"2027-01-04T01:00:00Z","order":"old","operation":"cut","machine":"saw"}',1799740800.0);
INSERT INTO "journal" VALUES(3,'test','','e3',1799031600.0,'retired','{"type":"operation.completed","id":"e3","at":"2027-01-04T03:00:00Z","order":"old","operation":"cut","machine":"saw"}',1799740800.0);
INSERT INTO "journal" VALUES(4,'test','','e4',1799035200.0,'retired','{"type":"machine.down","id":"e4","at":"2027-01-04T04:00:00Z","machine":"mill","until":"2027-01-04T06:00:00Z"}',1799740800.0);
INSERT INTO "journal" VALUES(5,'test','','e5',1799074800.0,'retired','{"type":"operation.completed","id":"e5","at":"2027-01-04T15:00:00Z","order":"old","operation":"mill","machine":null}',1799740800.0);
INSERT INTO "journal" VALUES(6,'test','','e6',1799740800.0,'retired','{"type":"shift.ended","id":"e6","at":"2027-01-12T08:00:00Z"}',1800457200.0);
INSERT INTO "journal" VALUES(7,'test','','e7',1800457200.0,'applied','{"type":"order.created","id":"e7","at":"2027-01-20T15:00:00Z","order":"WH/7","earliness_cost":"0.0002777777777777778/s","due":"2027-01-22T08:00:00Z","quantity":5,"operations":[{"id":"cut","machine":"saw","duration":"7200.0s"},{"id":"turn","machine":"lathes","duration":"10800.0s"},{"id":"mill","machine":"mill","duration":"14400.0s"}]}',NULL);
INSERT INTO "journal" VALUES(8,'test','','e8',1800457200.0,'applied','{"type":"order.created","id":"e8","at":"2027-01-20T15:00:00Z","order":"Süd-2","due":"2027-01-20T21:00:00Z","quantity":3,"operations":[{"id":"cut","machine":"saw","duration":"7200.0s","per_piece":"360.0s","sd":"1800.0s","holding_cost":"2.777777777777778e-05/s"},{"id":"coat","duration":"86400.0s"},{"id":"bore","machines":{"mill":"14400.0s","lathes":"21600.0s"}}]}',NULL);
INSERT INTO "journal" VALUES(9,'test','','e9',1800457200.0,'applied','{"type":"operation.started","id":"e9","at":"2027-01-20T15:00:00Z","order":"Süd-2","operation":"cut","machine":null}',NULL);
INSERT INTO "journal" VALUES(10,'test','','e10',1800457200.0,'parked','{"type":"operation.completed","id":"e10","at":"2027-01-20T15:00:00Z","order":"late","operation":"cut","machine":null}',NULL);
INSERT INTO "journal" VALUES(11,'test','','e11',1800460800.0,'applied','{"type":"machine.down","id":"e11","at":"2027-01-20T16:00:00Z","machine":"lathe-1","until":null}',NULL);
INSERT INTO "journal" VALUES(12,'test','','e12',1800460800.0,'applied','{"type":"operation.pinned","id":"e12","at":"2027-01-20T16:00:00Z","order":"WH/7","operation":"mill","machine":null,"start":"2027-01-21T22:00:00Z"}',NULL);
INSERT INTO "journal" VALUES(13,'test','','e13',1800460800.0,'applied','{"type":"order.changed","id":"e13","at":"2027-01-20T16:00:00Z","order":"WH/7","due":"2027-01-22T18:00:00Z"}',NULL);
INSERT INTO "journal" VALUES(14,'flow','','e15',1799020800.0,'applied','{"type":"stock.counted","id":"e15","at":"2027-01-04T00:00:00Z","product":"p","group":"saw","quantity":4}',NULL);
INSERT INTO "journal" VALUES(15,'flow','','e16',1799020800.0,'applied','{"type":"order.created","id":"e16","at":"2027-01-04T00:00:00Z","order":"F1","due":"2027-01-05T16:00:00Z","items":{"p":15}}',NULL);
INSERT INTO "journal" VALUES(16,'flow','','e17',1799020800.0,'applied','{"type":"order.created","id":"e17","at":"2027-01-04T00:00:00Z","order":"F2","due":"2027-01-06T12:00:00Z","items":{"p":20}}',NULL);
INSERT INTO "journal" VALUES(17,'flow','','e18',1799060400.0,'applied','{"type":"machine.down","id":"e18","at":"2027-01-04T11:00:00Z","machine":"mill","until":"2027-01-05T06:00:00Z"}',NULL);
INSERT INTO "journal" VALUES(18,'flow','','e19',1799064000.0,'applied','{"type":"operation.completed","id":"e19","at":"2027-01-04T12:00:00Z","product":"p","group":"saw","quantity":3}',NULL);
INSERT INTO "journal" VALUES(19,'flow','','e20',1799064000.0,'applied','{"type":"order.changed","id":"e20","at":"2027-01-04T12:00:00Z","order":"F2","items":{"p":22}}',NULL);
CREATE TABLE notes (
            shop TEXT NOT NULL REFERENCES shops (name),
            subject TEXT NOT NULL,
            number INTEGER NOT NULL,
            payload TEXT NOT NULL,
            PRIMARY KEY (shop, subject, number)
        );
INSERT INTO "notes" VALUES('test','order',1,'[1799020800,1799092800,{"saw":7200.0,"lathe-1":5400.0,"lathe-2":5400.0,"mill":14400.0},[["saw",null,1799024400,1799031600,7200.0,0.0]]]');
INSERT INTO "notes" VALUES('test','outage',4,'["mill",1799035200,1799042400,false]');
INSERT INTO "notes" VALUES('test','promise',1,'["old",1799020800,1799092800,1799092800,[1799053200,1799053200,1799053200,1799053200,1799053200,1799053200],1799074800,true,true]');
INSERT INTO "notes" VALUES('test','promise',3,'["Süd-2",1800457200,1800478800,1800568656,[1800564143,1800566090,1800567694,1800568656,1800569523,1800571350],null,false,false]');
INSERT INTO "notes" VALUES('test','promise',2,'["WH/7",1800457200,1800604800,1800604800,[1800604800,1800604800,1800604800,1800604800,1800604800,1800604800],1800460800,false,false]');
INSERT INTO "notes" VALUES('flow','promise',1,'["F1",1799020800,1799164800,1799164800,[1799164800,1799164800,1799164800,1799164800,1799164800,1799164800],null,false,false]');
INSERT INTO "notes" VALUES('flow','promise',2,'["F2",1799020800,1799236800,1799236800,[1799236800,1799236800,1799236800,1799236800,1799236800,1799236800],1799064000,false,false]');
CREATE TABLE outbox (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            shop TEXT NOT NULL,
            channel TEXT NOT NULL,
            key TEXT NOT NULL,
            payload TEXT
        );
INSERT INTO "outbox" VALUES(69,'flow','receipts','','{"id":"e19","source":null,"seq":18,"status":"accepted","error":null,"warnings":[]}');
INSERT INTO "outbox" VALUES(70,'flow','receipts','','{"id":"e20","source":null,"seq":19,"status":"accepted","error":null,"warnings":[]}');
INSERT INTO "outbox" VALUES(74,'flow','record','',NULL);
INSERT INTO "outbox" VALUES(75,'flow','dispatch','saw',NULL);
INSERT INTO "outbox" VALUES(76,'flow','dispatch','mill',NULL);
INSERT INTO "outbox" VALUES(77,'flow','plan','',NULL);
CREATE TABLE rejections (
            shop TEXT NOT NULL REFERENCES shops (name),
            number INTEGER NOT NULL,
            at REAL,
            receipt TEXT NOT NULL,
            text TEXT NOT NULL,
            PRIMARY KEY (shop, number)
        );
INSERT INTO "rejections" VALUES('test',1,1800460800.0,'{"id":"e14","source":null,"seq":null,"status":"rejected","error":{"code":"unknown_machine","message":"operations[0].machine: no machine or group \"laser\"; use one of lathe-1, lathe-2, lathes, mill, saw"},"warnings":[]}','{"id":"e14","type":"order.created","at":"2027-01-04T00:00:00Z","order":"X","due":"2027-01-04T09:00:00Z","operations":[{"id":"cut","machine":"laser","duration":1}]}');
CREATE TABLE retained (
            shop TEXT NOT NULL REFERENCES shops (name),
            channel TEXT NOT NULL,
            key TEXT NOT NULL,
            payload TEXT NOT NULL,
            PRIMARY KEY (shop, channel, key)
        );
INSERT INTO "retained" VALUES('test','dispatch','lathe-2','{"shop":"test","machine":"lathe-2","version":1,"as_of":"2027-01-04T00:00:00Z","work":[]}');
INSERT INTO "retained" VALUES('test','promises','Süd-2','{"order":"Süd-2","status":"open","due":"2027-01-20T21:00:00Z","promised":"2027-01-21T21:57:36Z","first_promised":"2027-01-21T21:57:36Z","on_time_probability":0.0,"promise_probability":0.9001,"p50":"2027-01-21T21:14:50Z","p90":"2027-01-21T21:57:36Z","reason":"the due date cannot be met at 90%: order Süd-2 came in (event e8); its longest step ahead is coat, outside","assumed_repairs":[],"closed_at":null}');
INSERT INTO "retained" VALUES('test','dispatch','saw','{"shop":"test","machine":"saw","version":10,"as_of":"2027-01-20T16:00:00Z","work":[{"order":"Süd-2","operation":"cut","machine":"saw","state":"running","release":"2027-01-20T15:00:00Z","start":"2027-01-20T15:00:00Z","end":"2027-01-20T17:18:00Z","setup_start":null,"quantity":3},{"order":"WH/7","operation":"cut","machine":"saw","state":"planned","release":"2027-01-21T17:00:00Z","start":"2027-01-21T17:00:00Z","end":"2027-01-21T19:00:00Z","setup_start":null,"quantity":5}]}');
INSERT INTO "retained" VALUES('test','dispatch','mill','{"shop":"test","machine":"mill","version":10,"as_of":"2027-01-20T16:00:00Z","work":[{"order":"Süd-2","operation":"bore","machine":"mill","state":"planned","release":"2027-01-20T17:00:00Z","start":"2027-01-21T17:18:00Z","end":"2027-01-21T21:18:00Z","setup_start":null,"quantity":3},{"order":"WH/7","operation":"mill","machine":"mill","state":"planned","release":"2027-01-21T22:00:00Z","start":"2027-01-21T22:00:00Z","end":"2027-01-22T02:00:00Z","setup_start":null,"quantity":5}]}');
INSERT INTO "retained" VALUES('test','dispatch','lathe-1','{"shop":"test","machine":"lathe-1","version":10,"as_of":"2027-01-20T16:00:00Z","work":[{"order":"WH/7","operation":"turn","machine":"lathe-1","state":"planned","release":"2027-01-21T19:00:00Z","start":"2027-01-21T19:00:00Z","end":"2027-01-21T22:00:00Z","setup_start":null,"quantity":5}]}');
INSERT INTO "retained" VALUES('test','promises','WH/7','{"order":"WH/7","status":"open","due":"2027-01-22T18:00:00Z","promised":"2027-01-22T18:00:00Z","first_promised":"2027-01-22T08:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-22T02:00:00Z","p90":"2027-01-22T02:00:00Z","reason":"order WH/7 changed its due (event e13); the plan has it done by Fri 2027-01-22 02:00, but the shop''s record is of later deliveries; nobody has said when lathe-1 is back, so its repair time is assumed","assumed_repairs":["lathe-1"],"closed_at":null}');
INSERT INTO "retained" VALUES('test','record','','{"shop":"test","as_of":"2027-01-20T16:00:00Z","promises":{"level":0.9,"orders":1,"kept":1,"share_kept":1.0,"pending":1,"correction":0,"correction_if_late":0},"learned":{"arrivals":null,"breakdowns":null,"durations":null,"machines":{}}}');
INSERT INTO "retained" VALUES('test','plan','','{"shop":"test","kind":"assembly","version":11,"as_of":"2027-01-20T16:00:00Z","seq":13,"stage":"settled","warm_start":true,"iterations":300,"timezone":"UTC","frozen_until":"2027-01-20T20:00:00Z","cost":{"expected":40.270855,"holding":0.0,"earliness":15.970766,"tardiness":24.300089},"promises":[{"order":"WH/7","status":"open","due":"2027-01-22T18:00:00Z","promised":"2027-01-22T18:00:00Z","first_promised":"2027-01-22T08:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-22T02:00:00Z","p90":"2027-01-22T02:00:00Z","reason":"order WH/7 changed its due (event e13); the plan has it done by Fri 2027-01-22 02:00, but the shop''s record is of later deliveries; nobody has said when lathe-1 is back, so its repair time is assumed","assumed_repairs":["lathe-1"],"closed_at":null},{"order":"Süd-2","status":"open","due":"2027-01-20T21:00:00Z","promised":"2027-01-21T21:57:36Z","first_promised":"2027-01-21T21:57:36Z","on_time_probability":0.0,"promise_probability":0.9001,"p50":"2027-01-21T21:14:50Z","p90":"2027-01-21T21:57:36Z","reason":"the due date cannot be met at 90%: order Süd-2 came in (event e8); its longest step ahead is coat, outside","assumed_repairs":[],"closed_at":null}],"thawed":[],"outages":[{"machine":"lathe-1","from":"2027-01-20T16:00:00Z","until":"2027-01-21T00:00:00Z","assumed":true,"count":1}],"unplanned":[],"omitted":[],"dispatch_rule":"sequence","moved":{"operations":0,"rerouted":0,"mean_shift":16200},"operations":[{"order":"Süd-2","operation":"cut","machine":"saw","state":"running","release":"2027-01-20T15:00:00Z","start":"2027-01-20T15:00:00Z","end":"2027-01-20T17:18:00Z","setup_start":null,"quantity":3},{"order":"Süd-2","operation":"coat","machine":null,"state":"planned","release":"2027-01-20T15:00:00Z","start":"2027-01-20T17:18:00Z","end":"2027-01-21T17:18:00Z","setup_start":null,"quantity":3},{"order":"WH/7","operation":"cut","machine":"saw","state":"planned","release":"2027-01-21T17:00:00Z","start":"2027-01-21T17:00:00Z","end":"2027-01-21T19:00:00Z","setup_start":null,"quantity":5},{"order":"Süd-2","operation":"bore","machine":"mill","state":"planned","release":"2027-01-20T17:00:00Z","start":"2027-01-21T17:18:00Z","end":"2027-01-21T21:18:00Z","setup_start":null,"quantity":3},{"order":"WH/7","operation":"turn","machine":"lathe-1","state":"planned","release":"2027-01-21T19:00:00Z","start":"2027-01-21T19:00:00Z","end":"2027-01-21T22:00:00Z","setup_start":null,"quantity":5},{"order":"WH/7","operation":"mill","machine":"mill","state":"planned","release":"2027-01-21T22:00:00Z","start":"2027-01-21T22:00:00Z","end":"2027-01-22T02:00:00Z","setup_start":null,"quantity":5}],"pins":[{"order":"WH/7","operation":"mill","machine":null,"start":"2027-01-21T22:00:00Z","held":true}],"mounted":[]}');
INSERT INTO "retained" VALUES('flow','promises','F1','{"order":"F1","status":"open","due":"2027-01-05T16:00:00Z","promised":"2027-01-05T16:00:00Z","first_promised":"2027-01-05T16:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-05T16:00:00Z","p90":"2027-01-05T16:00:00Z","reason":null,"assumed_repairs":[],"closed_at":null}');
INSERT INTO "retained" VALUES('flow','promises','F2','{"order":"F2","status":"open","due":"2027-01-06T12:00:00Z","promised":"2027-01-06T12:00:00Z","first_promised":"2027-01-06T12:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-06T12:00:00Z","p90":"2027-01-06T12:00:00Z","reason":null,"assumed_repairs":[],"closed_at":null}');
INSERT INTO "retained" VALUES('flow','record','','{"shop":"flow","as_of":"2027-01-04T12:00:00Z","promises":{"level":0.9,"orders":0,"kept":0,"share_kept":null,"pending":1,"correction":0,"correction_if_late":0},"learned":null}');
INSERT INTO "retained" VALUES('flow','dispatch','saw','{"shop":"flow","machine":"saw","version":6,"as_of":"2027-01-04T12:00:00Z","work":[{"cycle":2,"product":"p","group":"saw","quantity":3},{"cycle":3,"product":"p","group":"saw","quantity":10},{"cycle":4,"product":"p","group":"saw","quantity":10},{"cycle":5,"product":"p","group":"saw","quantity":10}]}');
INSERT INTO "retained" VALUES('flow','dispatch','mill','{"shop":"flow","machine":"mill","version":6,"as_of":"2027-01-04T12:00:00Z","work":[{"cycle":2,"product":"p","group":"mill","quantity":7},{"cycle":4,"product":"p","group":"mill","quantity":8},{"cycle":5,"product":"p","group":"mill","quantity":12},{"cycle":6,"product":"p","group":"mill","quantity":10}]}');
INSERT INTO "retained" VALUES('flow','plan','','{"shop":"flow","kind":"flow","version":6,"as_of":"2027-01-04T12:00:00Z","seq":19,"stage":"settled","warm_start":true,"iterations":200,"timezone":"UTC","frozen_until":"2027-01-04T12:00:00Z","cost":{"expected":5.8,"holding":5.8,"overtime":0.0,"earliness":0.0,"tardiness":0.0},"promises":[{"order":"F1","status":"open","due":"2027-01-05T16:00:00Z","promised":"2027-01-05T16:00:00Z","first_promised":"2027-01-05T16:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-05T16:00:00Z","p90":"2027-01-05T16:00:00Z","reason":null,"assumed_repairs":[],"closed_at":null},{"order":"F2","status":"open","due":"2027-01-06T12:00:00Z","promised":"2027-01-06T12:00:00Z","first_promised":"2027-01-06T12:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-06T12:00:00Z","p90":"2027-01-06T12:00:00Z","reason":null,"assumed_repairs":[],"closed_at":null}],"thawed":[],"outages":[{"machine":"mill","from":"2027-01-04T11:00:00Z","until":"2027-01-05T06:00:00Z","assumed":false,"count":1}],"unplanned":[],"omitted":[],"cycle":2,"cycle_ends":"2027-01-04T20:00:00Z","production":[{"cycle":2,"product":"p","group":"saw","quantity":3},{"cycle":2,"product":"p","group":"mill","quantity":7},{"cycle":3,"product":"p","group":"saw","quantity":10},{"cycle":4,"product":"p","group":"saw","quantity":10},{"cycle":4,"product":"p","group":"mill","quantity":8},{"cycle":5,"product":"p","group":"saw","quantity":10},{"cycle":5,"product":"p","group":"mill","quantity":12},{"cycle":6,"product":"p","group":"mill","quantity":10}],"overtime":[],"deliveries":[{"order":"F1","cycle":4},{"order":"F2","cycle":6}],"lower_bound":5.8,"prices":[{"cycle":4,"group":"saw","price":0.043401},{"cycle":5,"group":"saw","price":0.093634}],"stock":[{"product":"p","group":"saw","quantity":7}],"history":{"since":"2027-01-04T00:00:00Z","seq":0,"stock":[],"production":[],"deliveries":[]}}');
CREATE TABLE settled_plans (
            shop TEXT PRIMARY KEY REFERENCES shops (name),
            payload TEXT NOT NULL
        );
INSERT INTO "settled_plans" VALUES('test','{"shop":"test","kind":"assembly","version":11,"as_of":"2027-01-20T16:00:00Z","seq":13,"stage":"settled","warm_start":true,"iterations":300,"timezone":"UTC","frozen_until":"2027-01-20T20:00:00Z","cost":{"expected":40.270855,"holding":0.0,"earliness":15.970766,"tardiness":24.300089},"promises":[{"order":"WH/7","status":"open","due":"2027-01-22T18:00:00Z","promised":"2027-01-22T18:00:00Z","first_promised":"2027-01-22T08:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-22T02:00:00Z","p90":"2027-01-22T02:00:00Z","reason":"order WH/7 changed its due (event e13); the plan has it done by Fri 2027-01-22 02:00, but the shop''s record is of later deliveries; nobody has said when lathe-1 is back, so its repair time is assumed","assumed_repairs":["lathe-1"],"closed_at":null},{"order":"Süd-2","status":"open","due":"2027-01-20T21:00:00Z","promised":"2027-01-21T21:57:36Z","first_promised":"2027-01-21T21:57:36Z","on_time_probability":0.0,"promise_probability":0.9001,"p50":"2027-01-21T21:14:50Z","p90":"2027-01-21T21:57:36Z","reason":"the due date cannot be met at 90%: order Süd-2 came in (event e8); its longest step ahead is coat, outside","assumed_repairs":[],"closed_at":null}],"thawed":[],"outages":[{"machine":"lathe-1","from":"2027-01-20T16:00:00Z","until":"2027-01-21T00:00:00Z","assumed":true,"count":1}],"unplanned":[],"omitted":[],"dispatch_rule":"sequence","moved":{"operations":0,"rerouted":0,"mean_shift":16200},"operations":[{"order":"Süd-2","operation":"cut","machine":"saw","state":"running","release":"2027-01-20T15:00:00Z","start":"2027-01-20T15:00:00Z","end":"2027-01-20T17:18:00Z","setup_start":null,"quantity":3},{"order":"Süd-2","operation":"coat","machine":null,"state":"planned","release":"2027-01-20T15:00:00Z","start":"2027-01-20T17:18:00Z","end":"2027-01-21T17:18:00Z","setup_start":null,"quantity":3},{"order":"WH/7","operation":"cut","machine":"saw","state":"planned","release":"2027-01-21T17:00:00Z","start":"2027-01-21T17:00:00Z","end":"2027-01-21T19:00:00Z","setup_start":null,"quantity":5},{"order":"Süd-2","operation":"bore","machine":"mill","state":"planned","release":"2027-01-20T17:00:00Z","start":"2027-01-21T17:18:00Z","end":"2027-01-21T21:18:00Z","setup_start":null,"quantity":3},{"order":"WH/7","operation":"turn","machine":"lathe-1","state":"planned","release":"2027-01-21T19:00:00Z","start":"2027-01-21T19:00:00Z","end":"2027-01-21T22:00:00Z","setup_start":null,"quantity":5},{"order":"WH/7","operation":"mill","machine":"mill","state":"planned","release":"2027-01-21T22:00:00Z","start":"2027-01-21T22:00:00Z","end":"2027-01-22T02:00:00Z","setup_start":null,"quantity":5}],"pins":[{"order":"WH/7","operation":"mill","machine":null,"start":"2027-01-21T22:00:00Z","held":true}],"mounted":[]}');
INSERT INTO "settled_plans" VALUES('flow','{"shop":"flow","kind":"flow","version":6,"as_of":"2027-01-04T12:00:00Z","seq":19,"stage":"settled","warm_start":true,"iterations":200,"timezone":"UTC","frozen_until":"2027-01-04T12:00:00Z","cost":{"expected":5.8,"holding":5.8,"overtime":0.0,"earliness":0.0,"tardiness":0.0},"promises":[{"order":"F1","status":"open","due":"2027-01-05T16:00:00Z","promised":"2027-01-05T16:00:00Z","first_promised":"2027-01-05T16:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-05T16:00:00Z","p90":"2027-01-05T16:00:00Z","reason":null,"assumed_repairs":[],"closed_at":null},{"order":"F2","status":"open","due":"2027-01-06T12:00:00Z","promised":"2027-01-06T12:00:00Z","first_promised":"2027-01-06T12:00:00Z","on_time_probability":1.0,"promise_probability":1.0,"p50":"2027-01-06T12:00:00Z","p90":"2027-01-06T12:00:00Z","reason":null,"assumed_repairs":[],"closed_at":null}],"thawed":[],"outages":[{"machine":"mill","from":"2027-01-04T11:00:00Z","until":"2027-01-05T06:00:00Z","assumed":false,"count":1}],"unplanned":[],"omitted":[],"cycle":2,"cycle_ends":"2027-01-04T20:00:00Z","production":[{"cycle":2,"product":"p","group":"saw","quantity":3},{"cycle":2,"product":"p","group":"mill","quantity":7},{"cycle":3,"product":"p","group":"saw","quantity":10},{"cycle":4,"product":"p","group":"saw","quantity":10},{"cycle":4,"product":"p","group":"mill","quantity":8},{"cycle":5,"product":"p","group":"saw","quantity":10},{"cycle":5,"product":"p","group":"mill","quantity":12},{"cycle":6,"product":"p","group":"mill","quantity":10}],"overtime":[],"deliveries":[{"order":"F1","cycle":4},{"order":"F2","cycle":6}],"lower_bound":5.8,"prices":[{"cycle":4,"group":"saw","price":0.043401},{"cycle":5,"group":"saw","price":0.093634}],"stock":[{"product":"p","group":"saw","quantity":7}],"history":{"since":"2027-01-04T00:00:00Z","seq":0,"stock":[],"production":[],"deliveries":[]}}');
CREATE TABLE shops (
            name TEXT PRIMARY KEY,
            kind TEXT NOT NULL,
            clock REAL
        , pruned REAL NOT NULL DEFAULT 0);
INSERT INTO "shops" VALUES('test','assembly',1800460800.0,0.0);
INSERT INTO "shops" VALUES('flow','flow',1799064000.0,0.0);
CREATE UNIQUE INDEX "idx__sqlite_migrations_migration_set_name"
    ON "_sqlite_migrations" ("migration_set", "name");
CREATE INDEX journal_by_state ON journal (shop, state, seq);
CREATE UNIQUE INDEX outbox_retained ON outbox (shop, channel, key) WHERE payload IS NULL;
CREATE INDEX journal_by_retirement ON journal (shop, retired) WHERE retired IS NOT NULL;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('journal',19);
INSERT INTO "sqlite_sequence" VALUES('outbox',77);
COMMIT;
