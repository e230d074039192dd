import assert from 'node:assert/strict'
import {
  isSafeToJoin,
  lastSafeExit,
  lastSafeUnbond,
  meetsDeploymentCriterion,
  meetsUpgradeCriterion,
  requiredUptime,
} from '../../../protocol/covenant/availability.ts'
import { presets } from '../../../protocol/covenant/presets.ts'

const day = 86_400
const timelocks = { t1: 144, t2: 192 }
// 192 fast blocks are one day.
const times = { t2: 192, t3: 10 * day, resolveTime: day / 4, checkTime: 600, weakSubjectivityPeriod: 5 * day }

describe('availability', () => {
  it('gives the uptime for disputes, for checkpoints, and the longest outage', () => {
    assert.deepEqual(requiredUptime(times), {
      disputes: 0.925,
      checkpoints: 1 / 720,
      required: 0.925,
      longestOutage: 0.75 * day,
    })
  })

  it('takes the checkpoint bound where it is the stricter', () => {
    const uptime = requiredUptime({ ...times, t3: 1.5 * day, checkTime: 600, weakSubjectivityPeriod: 1000 })
    assert.deepEqual([uptime.disputes, uptime.required, uptime.longestOutage], [0.5, 0.6, 400])
  })

  it('refuses times that no uptime can meet', () => {
    assert.throws(() => requiredUptime({ ...times, resolveTime: day }), /t2 may pass in 86400 s/)
    assert.throws(() => requiredUptime({ ...times, t3: day }), /T3 .* must be longer than t2/)
    assert.throws(() => requiredUptime({ ...times, checkTime: 5 * day }), /weak-subjectivity/)
  })

  it('holds both version criteria strictly', () => {
    assert.equal(meetsDeploymentCriterion({ expiry: 1101, now: 1000, t3: 100 }), true)
    assert.equal(meetsDeploymentCriterion({ expiry: 1100, now: 1000, t3: 100 }), false)
    assert.equal(meetsUpgradeCriterion({ running: 5, next: 6 }), true)
    assert.equal(meetsUpgradeCriterion({ running: 5, next: 5 }), false)
  })

  it("leaves room for both timelocks, and before them for the depositor's own time", () => {
    assert.equal(lastSafeUnbond(1_000_000, timelocks), 748_000)
    assert.equal(lastSafeExit(1_000_000, timelocks, presets.mainnet), 661_600)
  })

  it('lets a depositor join only if T3 and the version both outlast an exit', () => {
    const terms = { ...timelocks, t3: 338_401, expiry: 1_000_000, now: 661_599 }
    assert.equal(isSafeToJoin(terms, presets.mainnet), true)
    assert.equal(isSafeToJoin({ ...terms, t3: 338_400 }, presets.mainnet), false)
    assert.equal(isSafeToJoin({ ...terms, now: 661_600 }, presets.mainnet), false)
  })
})
