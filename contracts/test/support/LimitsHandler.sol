// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {ChangeKind, Deposit, IRegistry, Reserves, Status} from "../../src/IRegistry.sol";
import {Fixture} from "./Fixture.sol";
import {MockDebtAdapter} from "./Mocks.sol";
import {vm} from "./Vm.sol";

/// @notice Plays the governor's limits at random against deposits and redemptions, with books of its own.
contract LimitsHandler is Fixture {
    struct Book {
        bytes32 id;
        uint64 amount;
        bytes32 oracle;
        uint256 exitTime;
        uint256 closedAt;
    }

    struct Dated {
        uint256 when;
        uint256 amount;
    }

    bool public capPassed;
    bool public barredMinted;
    bool public holderCheated;
    bool public reservesTaken;
    bool public debtCameEarly;
    /// @notice How often each kind of call succeeded, and each error was met.
    mapping(bytes4 => uint256) public seen;

    Book[] private books;
    Dated[] private mints;
    Dated[] private fees;
    uint256 private cap;
    uint256 private minimum;
    uint256 private redemptions;
    mapping(bytes32 => bool) private removed;
    MockDebtAdapter private lender;
    uint256 private debtDue = type(uint256).max;

    constructor() {
        deploy();
        lender = newDebtAdapter();
        lender.set(alice, -1e18);
        send(GOVERNOR, abi.encodeCall(IRegistry.addAdapter, (address(lender))));
        fees.push(Dated(0, 0));
    }

    function step(uint256 seed) external {
        seed = uint256(keccak256(abi.encode(seed, books.length, time())));
        uint256 verb = uint8(seed) % 24;
        seed >>= 8;
        if (verb < 4 || books.length == 0) return enter(seed);
        Book storage book = books[books.length - 1 - uint8(seed) % (books.length < 4 ? books.length : 4)];
        seed >>= 8;
        if (verb < 8) mint(book);
        else if (verb < 10) close(books[seed % books.length]);
        else if (verb < 13) redeem(uint64(seed % 30_000));
        else if (verb < 16) vm.warp(time() + seed % (seed % 7 == 0 ? T3 : 14 hours));
        else if (verb < 20) limit(seed);
        else if (verb == 20) recordReserves(seed);
        else govern(seed);
        (uint64 deposits,) = registry.accountOf(alice);
        uint256 lacking = deposits > token.balanceOf(alice) ? deposits - token.balanceOf(alice) : 0;
        if (registry.imbalance(alice) > lacking && (lacking == 0 || time() < debtDue)) debtCameEarly = true;
    }

    /// @notice Whether T3 outlasts the exit of every record that is open, or whose coin may be on its way home.
    function t3Suffices() external view returns (bool) {
        (uint256 t3, uint256 least) = (registry.settings().t3, registry.leastT3());
        for (uint256 i; i < books.length; i++) {
            Book storage book = books[i];
            if (book.closedAt == 0 && least <= book.exitTime) return false;
            if (t3 <= book.exitTime && (book.closedAt == 0 || time() < book.closedAt + book.exitTime)) return false;
        }
        return true;
    }

    function enter(uint256 seed) private {
        Deposit memory deposit = coin(1e5 + uint64(seed % 1e6));
        (uint16 blocks, bytes32 oracle) = ((seed >> 32) % 8 == 0 ? 1200 : 144, (seed >> 40) % 2 == 0 ? AO : OTHER_AO);
        bytes memory tweakData = instance(alice, blocks, abi.encodePacked(D, TO, uint8(1), oracle), P2WPKH);
        if (!play(OPERATOR, registration(alice, tweakData, deposit))) return;
        books.push(Book(idOf(deposit), deposit.amount, oracle, 1500 * uint256(blocks) + T_OP, 0));
    }

    function mint(Book storage book) private {
        if (!play(OPERATOR, activation(book.id))) return;
        if (removed[book.oracle]) barredMinted = true;
        if (cap == 0) return;
        mints.push(Dated(time(), book.amount));
        uint256 total;
        for (uint256 i; i < mints.length; i++) {
            if (mints[i].when + 1 days >= time()) total += mints[i].amount;
        }
        if (total > cap) capPassed = true;
    }

    function close(Book storage book) private {
        bytes memory call = registry.statusOf(book.id) == Status.Pending
            ? abi.encodeCall(IRegistry.reject, (one(book.id)))
            : abi.encodeCall(IRegistry.surrender, (one(book.id)));
        if (play(alice, call)) book.closedAt = time();
    }

    /// @dev The fee may be no more than any that the holder could have read in the last `T_op`.
    function redeem(uint64 amount) private {
        uint256 supply = token.totalSupply();
        uint64 paid = paidFor(alice, abi.encodeCall(IRegistry.redeem, (amount, P2WPKH)));
        if (supply == token.totalSupply()) return;
        redemptions++;
        if (paid < amount) seen[IRegistry.redeem.selector]++;
        if (supply - token.totalSupply() != amount || amount < minimum || paid < 294) holderCheated = true;
        for (uint256 i = fees.length; i > 0; i--) {
            if (amount - paid > fees[i - 1].amount) holderCheated = true;
            if (fees[i - 1].when + T_OP <= time()) break;
        }
    }

    function limit(uint256 seed) private {
        (uint256 verb, address sender) = (uint8(seed) % 6, uint8(seed >> 8) % 8 == 0 ? OPERATOR : GOVERNOR);
        seed >>= 16;
        bytes32 oracle = seed % 2 == 0 ? AO : OTHER_AO;
        (uint64 perDay, uint64 least, uint64 fee) =
            (uint64(seed % 5 * 5e5), uint64(seed % 9000), uint64(seed % 4 * 900));
        if (verb == 0 && play(sender, abi.encodeCall(IRegistry.setMintCap, (perDay)))) cap = perDay;
        if (verb == 1 && play(sender, abi.encodeCall(IRegistry.acceptOracle, (oracle, "document")))) {
            delete removed[oracle];
        }
        if (verb == 2 && play(sender, abi.encodeCall(IRegistry.removeOracle, (oracle)))) removed[oracle] = true;
        if (verb > 2 && play(sender, abi.encodeCall(IRegistry.setRedemptionTerms, (least, fee)))) {
            minimum = least;
            fees.push(Dated(time(), fee));
        }
    }

    function recordReserves(uint256 seed) private {
        bool existed = registry.reserves().key != 0;
        address sender = seed % 3 == 0 ? GOVERNOR : OPERATOR;
        bytes memory call = (seed >> 8) % 2 == 0
            ? abi.encodeCall(IRegistry.declareReserves, (TO))
            : abi.encodeCall(IRegistry.setReserves, (Reserves(D, AO, 0, uint48((seed >> 16) % (redemptions + 3)))));
        if (!play(sender, call)) return;
        uint256 first = registry.reserves().first;
        if (first > redemptions || sender != GOVERNOR && (existed || first != 0)) reservesTaken = true;
    }

    function govern(uint256 seed) private {
        (uint256 verb, uint256 pick) = (uint8(seed) % 8, seed >> 8);
        uint256 waiting = registry.queued().length;
        if (verb < 2) {
            play(GOVERNOR, queueing(ChangeKind.SetT3, address(0), address(0), pick % 3 == 0 ? T3 : 4 days));
        } else if (verb == 2) {
            uint256 due = time() + registry.settings().t3;
            bytes memory call = queueing(ChangeKind.ReplaceAdapter, address(lender), address(lender), 0);
            if (play(GOVERNOR, call) && due < debtDue) debtDue = due;
        } else if (verb < 5) {
            // Half of the time, the longest exits are left out.
            bytes32[] memory ids = new bytes32[](books.length);
            uint256 count;
            for (uint256 i; i < books.length; i++) {
                if (pick % 2 == 0 || books[i].exitTime < 4 days) ids[count++] = books[i].id;
            }
            assembly {
                mstore(ids, count)
            }
            play(GOVERNOR, abi.encodeCall(IRegistry.recountExits, (true, sorted(ids))));
        } else if (waiting > 0) {
            play(GOVERNOR, executing(registry.queued()[pick % waiting].id));
        }
    }

    function play(address sender, bytes memory call) private returns (bool done) {
        bytes memory answer;
        (done, answer) = attempt(sender, call);
        seen[bytes4(done ? call : answer)]++;
    }
}
